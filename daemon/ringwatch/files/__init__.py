"""Users' files, in and out. Private to ringwatch."""
