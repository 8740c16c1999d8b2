"""Keeping what is internal out of everything an AF receives (TS 33.501 5.9.2.3).

- An *internal* identifier is a SUPI (`imsi-001010000000001`), a SUCI or an internal group id. No AF sees one.
- An *external* identifier is a GPSI (`msisdn-491700000001`) or an external group id. An AF sees those
  that its policy names, or pseudonyms for them.
- An *echo* is a value that an AF sent and a backend repeats. If we concealed an echo only when it names
  a real subscriber, the AF could test guesses. So free text is judged by its form wherever possible.

Start at `service.py`. `walk.py` goes through a document, `view.py` decides on each value for one AF,
and `scanner.py` finds identifiers and addresses in text.
"""
