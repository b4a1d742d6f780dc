"""One person's run, in a third of its size: deflated against the words that all such runs share.

The words are part of the format. Others would need another name.
"""

import binascii
import zlib

NAME = "z1"
_WINDOW = -12  # bits; and with no header
_IN_RECORDS = (
    b'"warnings":[{"code":"attribute_unused","message":"the manual\'s premiums do not depend on '
    b'","scenarios":["base"]}]{"approvals":[{"date":"20","id":"01","parameter_set":"'
    b'"}],"headline":{"instalment":,"premium":},"input_parts":{"applicant":"sha256:"},"libraries":'
    b'{"numpy":"2.","platform":"Linux x86_64","pydantic":"2.","python":"3.1","scipy":"1."},'
    b'"parameter_sets":[{"content_hash":"sha256:","name":"","version":1}],"personal":["sha256:"],'
    b'"request":{"applicants":null,"date":"20","manual":{"ref":"@1"},"mode":"monthly","outputs":'
    b'["steps"],"scenarios":[]},"request_parts":{"applicant":"sha256:"},"source_runs":[],"tables":'
    b'[{"columns":[["scenario","str"],["step","str"],["row","str"],["value","float"],["amount",'
    b'"float"]],"content_hash":"sha256:","keys":["scenario","step"],"name":"steps","rows":,'
    b'"values_hash":"sha256:"}],"warnings":[]}'
)
_IN_CONTENTS = (
    b'{"age":,"birth_date":"19","class":"preferred","standard","daily_benefit":,"elimination":,'
    b'"inflation":"none","compound","sex":"female","smoker":false,true}'
    b'[{"scenario":"base","step":"rate","row":"age  to , sex male","value":,"amount":},'
    b'{"scenario":"base","step":"units","row":"daily_benefit , per 10","value":1.0,"amount":},'
    b'{"scenario":"base","step":"fee","row":null,"value":.0,"amount":},'
    b'{"scenario":"base","step":"premium","row":null,"value":null,"amount":},'
    b'{"scenario":"base","step":"instalment","row":"monthly","value":0.0,"amount":'
)


def deflated(data: bytes, shared: bytes = _IN_CONTENTS) -> bytes:
    packer = zlib.compressobj(wbits=_WINDOW, memLevel=4, zdict=shared)
    return packer.compress(data) + packer.flush()


def inflated(data: bytes, shared: bytes = _IN_CONTENTS) -> bytes:
    """Raises ValueError if it is damaged."""
    try:
        return zlib.decompressobj(_WINDOW, zdict=shared).decompress(data)
    except zlib.error as error:
        raise ValueError(str(error)) from None


def shortened(record: bytes) -> str:
    return f"{NAME}:{binascii.b2a_base64(deflated(record, _IN_RECORDS), newline=False).decode()}"


def expanded(record: str) -> str:
    """One that was not shortened is left as it is."""
    if not record.startswith(NAME):
        return record
    return inflated(binascii.a2b_base64(record.removeprefix(f"{NAME}:")), _IN_RECORDS).decode()
