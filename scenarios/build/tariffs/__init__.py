"""From a rate's keys to the prices and charges of one study."""
