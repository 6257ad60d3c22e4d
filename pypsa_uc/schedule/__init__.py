"""Each unit's status and output in; its starts, stops, costs and earnings out."""
