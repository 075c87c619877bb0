"""OMIC, by Ledent, Alves and Kloft."""
