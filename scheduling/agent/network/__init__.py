"""Planning with a network: its losses and limits as linear rows, checked by the AC power flow."""
