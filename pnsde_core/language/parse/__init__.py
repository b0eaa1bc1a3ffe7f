"""This package turns tokens into statements, each with its trees and what it declares."""
