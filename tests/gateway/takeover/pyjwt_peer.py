"""PyJWT as an independent issuer and verifier.

`mint CLAIMS` prints a token in each algorithm, with the key that checks it.
`verify JWKS_URL TOKEN` prints the claims of a gateway's token, or fails.
"""

import json
import secrets
import sys

import jwt
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat


def mint(claims):
    claims = json.loads(claims)
    secret = secrets.token_hex(32)
    rsa_key = rsa.generate_private_key(65537, 2048)
    private_keys = {
        **{f"{family}{bits}": rsa_key for family in ("RS", "PS") for bits in (256, 384, 512)},
        "ES256": ec.generate_private_key(ec.SECP256R1()),
        "ES384": ec.generate_private_key(ec.SECP384R1()),
        "ES512": ec.generate_private_key(ec.SECP521R1()),
        "EdDSA": ed25519.Ed25519PrivateKey.generate(),
    }
    minted = [
        {"algorithm": name, "token": jwt.encode(claims, secret, name), "key": secret}
        for name in ("HS256", "HS384", "HS512")
    ]
    for name, private in private_keys.items():
        public = private.public_key()
        minted.append(
            {
                "algorithm": name,
                "token": jwt.encode(claims, private, name, headers={"kid": name}),
                "key": public.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo).decode(),
                "jwk": jwt.get_algorithm_by_name(name).to_jwk(public, as_dict=True) | {"kid": name},
            }
        )
    return minted


def verify(jwks_url, token):
    key = jwt.PyJWKClient(jwks_url).get_signing_key_from_jwt(token)
    required = {"require": ["exp", "iat", "sub"]}
    return jwt.decode(
        token, key, [key.algorithm_name], issuer="tokengate", audience="tokengate", options=required
    )


if __name__ == "__main__":
    verb, *arguments = sys.argv[1:]
    print(json.dumps({"mint": mint, "verify": verify}[verb](*arguments)))
