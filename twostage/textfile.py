def decode_text(data: bytes, name: str) -> str:
    return data.decode("utf-8-sig")
