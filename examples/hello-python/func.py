"""A plain function with no FDK. Packages named in a requirements.txt here are installed at build."""


def handler(event, context):
    name = event.get("name", "World") if isinstance(event, dict) else "World"
    print(f"greeting {name}, with {context.get_remaining_time_in_millis()} ms left")
    return {"message": f"Hello {name}"}
