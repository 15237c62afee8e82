"""Threshold crossings and spike-band power from raw voltage, offline and live."""
