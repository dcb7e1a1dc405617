"""What is settled before a picture is searched: headers, quality and effort."""
