//! Holds `base64`, `hex`, `url` and `hash` against their crates.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_PAD_INDIFFERENT, URL_SAFE_NO_PAD};
use fastrand::Rng;
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256, Sha512};
use url::{Url, form_urlencoded};

use crate::agree::{agree, inputs, text};
use crate::run::prints;

fn bytes(rng: &mut Rng, most: usize) -> Vec<u8> {
    (0..rng.usize(..=most)).map(|_| rng.u8(..)).collect()
}

fn words(rng: &mut Rng, most: usize, from: &[&str]) -> String {
    (0..rng.usize(..=most)).map(|_| from[rng.usize(..from.len())]).collect()
}

#[test]
fn bytes_are_encoded_as_the_crates_do_and_come_back() {
    agree! { inputs(200, |rng| (bytes(rng, 12),)), |data|
        "base64::encode(Bytes::from(data))" => STANDARD.encode(&data);
        "base64::encode_url(Bytes::from(data))" => URL_SAFE_NO_PAD.encode(&data);
        "hex::encode(Bytes::from(data))" => hex::encode(&data);
        "base64::decode(base64::encode(Bytes::from(data))).unwrap()" => &data;
        "base64::decode_url(base64::encode_url(Bytes::from(data))).unwrap()" => &data;
        "hex::decode(hex::encode(Bytes::from(data)).to_uppercase()).unwrap()" => &data;
    }
}

#[test]
fn damaged_text_is_refused_when_the_crates_refuse_it() {
    let letters = ["A", "Q", "0", "f", "AA", "=", "+", "-", "\n", "é"];
    agree! { inputs(800, |rng| (words(rng, 6, &letters),)), |text|
        "base64::decode(text).ok()" => STANDARD_PAD_INDIFFERENT.decode(text.replace('\n', "")).ok();
        "hex::decode(text).ok()" => hex::decode(&text).ok();
    }
}

#[test]
fn long_input_is_the_same_in_pieces() {
    let data = "é0123456789a".repeat(20_000);
    let digest = |text: String| hex::encode(Sha256::digest(text));
    prints(
        r#"let data = "é0123456789a".repeat(20000).as_bytes();
           fn digest(text: String) -> String { hex::encode(hash::sha256(text.as_bytes())) }"#,
        &[
            ("digest(base64::encode(data))", &digest(STANDARD.encode(&data))),
            ("digest(hex::encode(data))", &digest(hex::encode(&data))),
            ("base64::decode(base64::encode(data) + \"\\r\\n\") == Ok(data)", "true"),
            ("hex::decode(hex::encode(data)) == Ok(data)", "true"),
            ("hash::crc32(data)", &crc32fast::hash(data.as_bytes()).to_string()),
            (
                r#"base64::decode("A".repeat(65534) + "==AAAA")"#,
                r#"Err("unexpected `=` at byte 65534: it pads too early")"#,
            ),
            (
                r#"base64::decode("AAAA\n".repeat(20000) + "é")"#,
                r#"Err("unexpected `é` at byte 100000: it is not base64")"#,
            ),
            (
                r#"hex::decode("0".repeat(1001))"#,
                r#"Err("unexpected `0` at byte 1000: a byte needs two digits")"#,
            ),
        ],
    );
}

#[test]
fn digests_are_those_of_the_crates() {
    fn mac<M: Mac + KeyInit>(key: &[u8], message: &[u8]) -> Vec<u8> {
        M::new_from_slice(key).unwrap().chain_update(message).finalize().into_bytes().to_vec()
    }
    let key = |rng: &mut Rng| vec![rng.u8(..); [0, 3, 63, 64, 65, 128, 129][rng.usize(..7)]];
    agree! { inputs(40, |rng| (key(rng), bytes(rng, 140))), |key, data|
        "hash::sha256(Bytes::from(data))" => Sha256::digest(&data).to_vec();
        "hash::sha512(Bytes::from(data))" => Sha512::digest(&data).to_vec();
        "hash::sha1(Bytes::from(data))" => sha1::Sha1::digest(&data).to_vec();
        "hash::md5(Bytes::from(data))" => md5::Md5::digest(&data).to_vec();
        "hash::crc32(Bytes::from(data))" => crc32fast::hash(&data);
        "hash::hmac_sha256(Bytes::from(key), Bytes::from(data))" => mac::<Hmac<Sha256>>(&key, &data);
        "hash::hmac_sha512(Bytes::from(key), Bytes::from(data))" => mac::<Hmac<Sha512>>(&key, &data);
        "hash::hmac_sha1(Bytes::from(key), Bytes::from(data))" => mac::<Hmac<sha1::Sha1>>(&key, &data);
        "{ let mut hasher = hash::Hasher::hmac_sha512(Bytes::from(key));
           for piece in data.chunks(7) { hasher.update(Bytes::from(piece)); }
           hasher.finish() }" => mac::<Hmac<Sha512>>(&key, &data);
        "hash::equal(Bytes::from(key), Bytes::from(key.rev()))" => true;
        "hash::equal(Bytes::from(data), Bytes::from(data.rev()))" => data.iter().eq(data.iter().rev());
    }
}

#[test]
fn a_copy_of_a_hasher_goes_on_by_itself() {
    prints(
        "let mut one = hash::Hasher::crc32(); let two = one; one.update(\"a\".as_bytes());",
        &[(
            "(hex::encode(one.finish()), hex::encode(two.finish()))",
            r#"("e8b7be43", "00000000")"#,
        )],
    );
}

#[test]
fn queries_are_those_of_the_crate_and_come_back() {
    let part = |rng: &mut Rng| text(rng, 4) + &words(rng, 2, &["&", "=", "+", "%", "%41", "/"]);
    agree! { inputs(200, |rng| (part(rng), part(rng))), |name, value|
        "url::encode_query([(name, value), (value, name)])" =>
            form_urlencoded::Serializer::new(String::new()).extend_pairs([(&name, &value), (&value, &name)]).finish();
        "url::decode_query(url::encode_query([(name, value)])).unwrap()" => [(&name, &value)];
        "url::decode(url::encode(name)).unwrap()" => &name;
        r#"url::Url::parse("https://a.example/x/").unwrap().with_segment(name).unwrap().path_segments().unwrap()"# =>
            ["x", &name];
    }
}

#[test]
fn urls_are_read_as_the_crate_reads_them() {
    let parts =
        ["http://", "a.example", "Bücher", ":80", "/", "..", "?", "#", "@", " ", "%2e", "[::1]"];
    let base = Url::parse("https://b.example/c/d?e").unwrap();
    agree! { inputs(400, |rng| (words(rng, 6, &parts),)), |text|
        "url::Url::parse(text).ok().map(|it| (it.to_string(), it.host(), it.port(), it.query()))" =>
            Url::parse(&text).ok().as_ref().map(|it| (it.as_str(), it.host_str(), it.port_or_known_default(), it.query()));
        r#"url::Url::parse("https://b.example/c/d?e").unwrap().join(text).ok().map(|it| it.to_string())"# =>
            base.join(&text).ok().map(String::from);
    }
}

#[test]
fn bad_urls_say_where_and_why() {
    prints(
        r#"let page = url::Url::parse("https://a.example/x").unwrap();"#,
        &[
            (
                r#"url::decode("50% off")"#,
                r#"Err("unexpected `%` at byte 2: two hexadecimal digits must follow")"#,
            ),
            (
                r#"url::decode_query("?a=1&b=%E9")"#,
                r#"Err("unexpected `%` at byte 7: these escapes are not UTF-8")"#,
            ),
            (r#"url::decode_query("a&&b=+")"#, r#"Ok([("a", ""), ("b", " ")])"#),
            (r#"page.with_segment("..").is_err()"#, "true"),
            (r#"page.with_segment("é".repeat(20000)).is_err()"#, "true"),
            (r#"url::Url::parse("blob:".repeat(13000)).unwrap().origin()"#, "null"),
        ],
    );
}
