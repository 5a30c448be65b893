import json


def handler(event, context):
    name = event["queryStringParameters"].get("name", "world")
    answer = {
        "greeting": f"Hello, {name}",
        "method": event["httpMethod"],
        "requestId": context.request_id,
    }
    return {"headers": {"Content-Type": "application/json"}, "body": json.dumps(answer)}
