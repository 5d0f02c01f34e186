"""The facts about one deployed model that its document gives, and the report does not."""
