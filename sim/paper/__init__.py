"""The results of Zhu, Li, Chang, Zhang and Chen, Energies 2018, 11(7), 1813, computed afresh."""
