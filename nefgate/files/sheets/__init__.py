"""Subscriber files, group files and lists of UEs, as spreadsheets save them."""
