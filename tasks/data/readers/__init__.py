"""Turn a file into warehouse rows, or refuse it with the cause. Nothing here loads Prefect."""
