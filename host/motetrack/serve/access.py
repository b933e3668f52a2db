"""Who may read the site, and who may change it."""

import hashlib
import hmac
import ipaddress
import secrets
from pathlib import Path
from urllib.parse import urlsplit

from starlette.requests import Request

from motetrack_hil.errors import InputError

from ..common.stored import own_folder
from ..common.writing import rewrite

LEAST_TOKEN_LENGTH = 12
_COOKIE = "motetrack"
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-real-ip")


def refusal(request: Request, token: str) -> tuple[int, str] | None:
    """A status and its reason, or None if the request may go on."""
    origin, host = request.headers.get("origin"), request.headers.get("host", "")
    if origin is not None and origin.partition("://")[2] != host:
        return 403, "another site's page may not use this one"
    scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
    offered = [bearer] * (scheme.lower() == "bearer")
    if request.method in ("GET", "HEAD"):
        if _is_local(request, host):
            return None
        offered += [request.query_params.get("token", "")]
        offered += [request.cookies.get(name, "") for name in (_COOKIE, cookie_name(token))]
    if any(is_token(each, token) for each in offered):
        return None
    return 401, "this needs the token: open the address that `motetrack serve` printed"


def is_well_formed(token: str) -> bool:
    is_plain = token.isascii() and token.replace("-", "").replace("_", "").isalnum()
    return is_plain and len(token) >= LEAST_TOKEN_LENGTH


def lasting_token(scenario_path: Path, is_renewed: bool) -> tuple[str, str | None]:
    """This user's for this site, and why it will not last if it will not."""
    path, token = own_folder(scenario_path) / "token", secrets.token_urlsafe(18)
    try:
        if not is_renewed and path.exists():
            kept = path.read_text("ascii", errors="replace").strip()
            if is_well_formed(kept):
                return kept, None
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        rewrite(path, token.encode(), mode=0o600)
    except (OSError, InputError) as error:
        return token, f"the token cannot be kept, so it ends with this run: {error}"
    return token, None


def cookie_name(token: str) -> str:
    """Sites on one host share their cookies, whatever their ports."""
    return f"{_COOKIE}-{hashlib.sha256(token.encode()).hexdigest()[:8]}"


def is_token(offered: str, token: str) -> bool:
    return hmac.compare_digest(offered.encode(), token.encode())


def is_loopback(name: str | None) -> bool:
    try:
        return name == "localhost" or ipaddress.ip_address(name or "").is_loopback
    except ValueError:
        return False


def _is_local(request: Request, host: str) -> bool:
    """By the name that it asked for too, since another site's name can be made to lead here."""
    try:
        name = urlsplit(f"//{host}").hostname
    except ValueError:
        return False
    is_relayed = any(header in request.headers for header in _PROXY_HEADERS)
    return (
        bool(request.client and is_loopback(request.client.host))
        and is_loopback(name)
        and not is_relayed
    )
