"""The electrical network: its layout, its power flow, and control of its limits."""
