"""The exact engine of linear models. A *lane* here is one of several processes filtered at once."""
