"""The ket of one ensemble, on a window of m that needs no table of all states."""
