"""The paper's other forms of the terms, and its explicit tensors."""
