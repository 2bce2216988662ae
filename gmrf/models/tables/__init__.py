"""What `Model` makes of a DataFrame: its columns, the formula on them, and checks of the whole."""
