"""From a source to its cells: labels, filters, preprocessing and PAGA."""
