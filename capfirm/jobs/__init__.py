"""The steps that write to the store: ingest, nominate, settle, and the watchdog behind them."""
