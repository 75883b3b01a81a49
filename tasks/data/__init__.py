"""From files and feeds to checked prices, measures, and the series that models are given."""
