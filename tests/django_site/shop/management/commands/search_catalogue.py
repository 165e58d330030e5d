import json

from django.contrib.auth.models import User
from django.core.management import BaseCommand
from django.db import connection
from django.test import Client
from django.test.utils import CaptureQueriesContext


class Command(BaseCommand):
    help = "Prints the count, the page and the searching SQL of the catalogue's admin, as JSON."

    def add_arguments(self, parser):
        parser.add_argument("term")

    def handle(self, term, **_options):
        client = Client()
        clerk, _ = User.objects.get_or_create(username="clerk", is_staff=True, is_superuser=True)
        client.force_login(clerk)
        with CaptureQueriesContext(connection) as queries:
            found = client.get("/catalogue/shop/book/", {"q": term}).context_data["cl"]
        page = [book.id for book in found.result_list]
        searches = [query["sql"] for query in queries if "LIKE" in query["sql"]]
        return json.dumps([found.result_count, page, searches])
