"""The report: static pages made from the published warehouse alone."""
