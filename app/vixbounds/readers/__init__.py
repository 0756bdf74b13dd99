"""Files become a Market, or a Book, in these steps.

1. Bytes become tables. `files` unpacks them into `sheets` and `documents`, and `tables` finds each header by `columns`.
2. Tables become rows. `contracts` says what each line is, `roles` which columns to read, and `rows` reads them.
   `layouts` adds what is peculiar to each vendor.
3. Rows become a market. `timing` chooses its time, and `chains` cleans each expiry with `parity`.
4. `checks` holds the market against itself.

`quotes` takes all four steps. `book` takes the first, and then `book_columns` settles the roles by the cells,
`positions` reads each contract, with `linked` for those that are not on the VIX, and `amounts`, with `sides`, holds
its size and cost against the broker's own figures.
"""
