from django.contrib import admin

from .models import Book


@admin.register(Book)
class BookAdmin(admin.ModelAdmin):
    list_display = ("title", "series")
    search_fields = ("title", "series", "author__name")


# A second site, whose search also goes through a many-to-many field.
catalogue = admin.AdminSite(name="catalogue")
catalogue.register(Book, search_fields=("title", "author__name", "genres__name"))
