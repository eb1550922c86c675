"""Integrity: an association goes in, and its positions, faulty sites or refusal come out.

The entry point is `hypothesis.judge_hypothesis`. A faulty site is excluded in `raim`.
"""
