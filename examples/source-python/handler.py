def handler(event):
    return {"greeting": f"Hello, {event.get('name', 'world')}"}
