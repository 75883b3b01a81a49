from warehouse.files import reading, writing
from warehouse.listings import suspect_rows


def test_listing_suspects_does_not_hold_all_prices_in_memory(tmp_path):
    with writing(tmp_path) as db:
        db.execute(
            """INSERT INTO daily_prices (symbol, date, close, run_id)
               SELECT 'S' || i // 5000, DATE '2000-01-01' + (i % 5000)::INTEGER, 1, 'r'
               FROM range(2000000) AS t(i);
               INSERT INTO suspect_prices
                   (suspect_id, symbol, table_name, date, treatment, reason, close, run_id)
               VALUES ('a', 'S1', 'daily_prices', '1999-01-01', 'refused', 'negative', -1, 'r'),
                      ('b', 'S1', 'daily_prices', '2001-01-01', 'refused', 'negative', -1, 'r')"""
        )
    with reading(tmp_path) as db:
        db.execute("SET threads = 1; SET memory_limit = '24MB'")
        assert suspect_rows(db, None, everything=True)["status"].to_pylist() == ["refused", "replaced"]
