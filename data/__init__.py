"""Example sites, scenarios and tables, installed as `pdloc_data`."""
