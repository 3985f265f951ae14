"""What every layer speaks: problems, rules, model classes, instances, costs, the loss, and errors."""
