"""For the app whose indexes are in its models. Its migrations are made by the test."""

from settings import DATABASES  # noqa: F401

INSTALLED_APPS = ["django.contrib.postgres", "dashboard"]
MIGRATION_MODULES = {"dashboard": "made_migrations"}
