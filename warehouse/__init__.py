"""The DuckDB warehouse: its schema, its one writer, its published copy, and every query.

The tables and views are the public interface; these modules serve the pipeline.
"""

__all__: list[str] = []
