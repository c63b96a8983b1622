"""The operator's language. All code and every record speak English; only what is shown is translated."""
