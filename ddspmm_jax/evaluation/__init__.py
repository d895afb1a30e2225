"""The paper's table: metrics, rows and figures."""
