"""Files, from and to plain records. A reader is chosen by a file's content, never by its name."""
