"""The local page of `jaxrel open`: show the sheet, ask what it means, and remember the answer.

The `workspace` holds the files and the choices, and `view` turns a reading of them into what the
browser shows. `server` joins the two to the scripts in `static`, behind the `guards`. An `analysis`
runs in a `worker` process, so that it can be cancelled at any moment.
"""
