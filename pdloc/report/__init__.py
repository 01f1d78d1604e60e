"""Tables, figures and HTML. Nothing else in the library draws or prints."""
