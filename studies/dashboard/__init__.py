"""The web dashboard, which lists, compares and tunes the runs of a folder, a service or an MLflow store.

`server` assembles the application. The routes are in `list_pages`, `run_pages`, `tuning_page` and
`editor_page`, which render the Jinja templates in `templates/`. They find runs through a `catalogue`, read
them through `stored_run` and `journal_digest`, and solve designs in other processes through `solver_tasks`.
No page ever runs the user's own model.
"""
