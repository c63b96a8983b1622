"""Proofs and timings of the records layer. Run each from the checkout: python -m benchmarks.records.NAME"""
