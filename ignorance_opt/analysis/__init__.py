"""From fitted rules to decisions: model choice, break-even analysis, follow-up plans, honest effects."""
