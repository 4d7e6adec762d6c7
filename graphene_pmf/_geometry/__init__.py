"""Where the sheet is: the periodic cell, flakes and their triangulations."""
