import json

from django.contrib.auth.models import User
from django.core.management import BaseCommand
from django.db import connection
from django.test import Client
from django.test.utils import CaptureQueriesContext
from shop.models import Author, Book


def searches(client: Client):
    """Each search by name, as a query set."""
    for term in ["zephyr", "quixby"]:
        page = client.get("/admin/shop/book/", {"q": term})
        yield f"admin {term}", page.context_data["cl"].queryset
    yield "icontains", Book.objects.filter(title__icontains="zephyr")
    yield "startswith", Book.objects.filter(title__startswith="Voyage")
    yield "author", Author.objects.filter(name__icontains="quixby")
    yield "join", Book.objects.filter(author__name__icontains="quixby")


class Command(BaseCommand):
    help = "Searches through the admin and the ORM. Prints each search's SQL and count as JSON."

    def handle(self, **_options):
        client = Client()
        clerk, _ = User.objects.get_or_create(username="clerk", is_staff=True, is_superuser=True)
        client.force_login(clerk)
        found = {}
        for name, results in searches(client):
            with CaptureQueriesContext(connection) as queries:
                count = len(results.all())
            found[name] = [queries[0]["sql"], count]
        return json.dumps(found)
