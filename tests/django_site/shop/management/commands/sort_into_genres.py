from random import Random

from django.core.management import BaseCommand
from shop.models import Book, Genre
from shop.words import phrase

GENRES = 3000


class Command(BaseCommand):
    help = "Gives each book up to three genres."

    def handle(self, **_options):
        random = Random(3)
        names = ["Quixby", *(phrase(random, 2, {}) for _ in range(GENRES))]
        genres = Genre.objects.bulk_create(Genre(name=name) for name in names)
        links = (
            Book.genres.through(book_id=book, genre=genre)
            for book in Book.objects.values_list("id", flat=True)
            for genre in random.sample(genres, random.randint(0, 3))
        )
        Book.genres.through.objects.bulk_create(links, batch_size=4000)
