"""Result data as text, JSON and datasets."""
