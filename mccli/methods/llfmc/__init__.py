"""LLFMC, by Ji, Tan, Chi and Xu."""
