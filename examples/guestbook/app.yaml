name: guestbook
app_network: true # so that the others reach Redis by its name
