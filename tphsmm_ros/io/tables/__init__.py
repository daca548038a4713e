"""Tables of numbers as other programs, spreadsheets and people write them."""
