"""Covariance matrices of galaxy two- and three-point correlation functions."""
