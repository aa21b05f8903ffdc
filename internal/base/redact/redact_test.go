package redact

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestText(t *testing.T) {
	var s Scrubber
	s.Learn("correct-horse")
	s.Learn("correct-horse-battery")
	s.Learn("test")
	for text, want := range map[string]string{
		"Get https://bob:p@ss@host/v2: EOF":         "Get https://[redacted]@host/v2: EOF",
		"http://h/x?a=1&access_token=abc&b=2":       "http://h/x?a=1&access_token=[redacted]&b=2",
		"https://s3/x?X-Amz-Signature=abc":          "https://s3/x?X-Amz-Signature=[redacted]",
		"host=db password='a b' user=x":             "host=db password=[redacted] user=x",
		"Authorization: Bearer abc.def-123456":      "Authorization: Bearer [redacted]",
		"authorization: Basic dXNlcjpwYXNz":         "authorization: Basic [redacted]",
		"sent opsc_ABCDEFGHIJKLMNOPQRSTUVWXYZ2345.": "sent [redacted].",
		"correct-horse-battery, correct-horse":      "[redacted], [redacted]",
		"test-service":                              "test-service",
		"nginx@sha256:abc":                          "nginx@sha256:abc",
		"http://host/a@b max_tokens=5":              "http://host/a@b max_tokens=5",
	} {
		assert.Equal(t, want, s.Text(text))
	}
}

func TestJSON(t *testing.T) {
	var s Scrubber
	got := s.JSON(`{ "z": 1.50, "Password": {"a": 1}, "list": [{"apiKey": 5}, "https://u:p@h", null, []], "token_count": 12345678901234567890, "\u0074oken": "x" }`)
	assert.Equal(t, //nolint:testifylint // the bytes matter: key order and the spelling of numbers
		`{"z":1.50,"Password":"[redacted]","list":[{"apiKey":"[redacted]"},"https://[redacted]@h",null,[]],"token_count":12345678901234567890,"token":"[redacted]"}`,
		string(got))
}

// In each case, SECRET stands for what must go. All around it must stay.
var secretForms = map[string][]string{
	"env files": {
		"WEBUI_SECRET_KEY=SECRET", "DB_PASS=SECRET", "export PGPASSWORD=SECRET", "MYSQL_PWD=SECRET mysql", "HF_TOKEN=SECRET ollama pull x",
		"A=1\nOPENAI_API_KEYS=SECRET\nB=2", "N8N_ENCRYPTION_KEY=SECRET", "password = SECRET", "spring.datasource.password=SECRET", "PASSWORD_2=SECRET",
		`["PATH=/bin","DB_PASS=SECRET"]`, "Uid=app;Pwd=SECRET", "AWS_SECRET_ACCESS_KEY=SECRET",
	},
	"headers": {
		"X-Api-Key: SECRET", "GET / HTTP/1.1\r\nCookie: SECRET\r\nHost: a", "curl -H 'X-Auth-Token: SECRET' http://a", "Authorization: SECRET",
		"Proxy-Authorization: Basic SECRET", "sent X-Api-Key: SECRET to the server", "Authorization: Bearer SECRET",
	},
	"JSON": {
		`body {"password": "SECRET", "user": "a"}`, `{"apiKey":"SECRET"}`, `{\"client_secret\":\"SECRET\",\"a\":1}`, `{"token" : "SECRET"}`, `{"pin_password": SECRET}`,
	},
	"YAML and XML": {"db:\n  password: SECRET\n  user: a", "- token: SECRET", "secret: 'SECRET'", "{user: a, password: SECRET}", "<password>SECRET</password>"},
	"printed maps": {
		"{'password': 'SECRET'}", `{:password=>"SECRET"}`, `{"token" => "SECRET"}`, "[password] => SECRET\n", "map[password:SECRET user:a]",
		"{User:a Password:SECRET Port:1}", `Config { api_key: "SECRET", port: 1 }`, "map[X-Api-Key:SECRET]",
	},
	"flags": {"--password SECRET", "mysql --password=SECRET -h db", `--api-key "SECRET" --verbose`, "['--token', 'SECRET']", "curl -s -u bob:SECRET http://a"},
	"terminals": {
		"> Authorization: ApiKey SECRET", "Authorization=Basic SECRET", `Authorization: Token token="SECRET"`, "x-api-key:SECRET", "PRIVATE-TOKEN:SECRET",
		`["--password","SECRET"]`, "\x1b[36mpassword\x1b[0m=SECRET", "password            = SECRET", "{\"password\":\n \"SECRET\"}",
		"curl -su admin:SECRET", "curl -uadmin:SECRET", "curl http://a?b=1&c=2 \\\n -u admin:SECRET", "app:SECRET@tcp(db:3306)/shop",
		"<wsse:Password>SECRET</wsse:Password>", `<password type="text">SECRET</password>`, "<password><![CDATA[SECRET]]></password>", "- name: DB_PASSWORD\n  value: SECRET",
	},
	"sentences": {"login failed for bob, password: SECRET", "using token: SECRET from the file"},
	"URLs":      {"http://h/x?api_key=SECRET&b=2", "http://h/x?a=1&sig=SECRET", "postgres://SECRET@db/app", "redis://SECRET@cache:6379"},
}

func TestASecretGoesInEveryForm(t *testing.T) {
	var s Scrubber
	for kind, forms := range secretForms {
		for _, form := range forms {
			fill := func(value string) string { return placeholder.ReplaceAllString(form, value+"$1") }
			assert.Equal(t, fill(Mark), s.Text(fill("hunter2x")), kind)
			assert.Equal(t, fill(Mark), s.Text(fill(Mark)), "once is enough")
		}
	}
}

var placeholder = regexp.MustCompile(`SECRET($|[^_])`)

func TestAllOfASecretGoes(t *testing.T) {
	var s Scrubber
	s.Learn(`our/own+to"ken`)
	s.Learn("Zm9v+YmFy/cXV4==")
	for text, want := range map[string]string{
		"Zm9v%2BYmFy%2FcXV4==":                                                  "[redacted]==",
		`Zm9v+YmFy\/cXV4 x`:                                                     "[redacted] x",
		`"https:\/\/a:b@host"`:                                                  `"[redacted]"`,
		"> Cookie: theme=dark; session=x":                                       "> Cookie: [redacted]",
		`a\nhf_` + strings.Repeat("aB", 17):                                     `a\n[redacted]`,
		"\x1b[32mhf_" + strings.Repeat("aB", 17):                                "\x1b[32m[redacted]",
		"Login(user='a', password='b c')":                                       "Login(user='a', password=[redacted])",
		"DB_PASSWORD=ab&cd":                                                     "DB_PASSWORD=[redacted]",
		"A=1\nDB_PASSWORD=two words\nB=2":                                       "A=1\nDB_PASSWORD=[redacted]\nB=2",
		"password: two words":                                                   "password: [redacted]",
		`{"password": "a\"b", "x": 1}`:                                          `{"password": "[redacted]", "x": 1}`,
		`{"credentials": {"a": ["b"]}, "x": 1}`:                                 `{"credentials": [redacted], "x": 1}`,
		`password="never closed`:                                                `password="[redacted]`,
		"private_key: |\n  one\n  two\nport: 1":                                 "private_key: [redacted]\nport: 1",
		"postgres://app:ab/cd@db":                                               "postgres://[redacted]@db",
		"postgres://app:a@b/cd@db/app":                                          "postgres://[redacted]@db/app",
		"https://a:b@example.org/x/@scope":                                      "https://[redacted]@example.org/x/@scope",
		"https://hooks.slack.com/services/T0/B0/x":                              "https://hooks.slack.com/services/[redacted]",
		"https://discord.com/api/webhooks/1/a-b c":                              "https://discord.com/api/webhooks/[redacted] c",
		"https://api.telegram.org/bot12:a-B/sendMessage":                        "https://api.telegram.org/bot[redacted]",
		"https://a.webhook.office.com/webhookb2/1@2/IncomingWebhook/3":          "https://a.webhook.office.com/webhookb2/[redacted]",
		"used " + "ghp_" + strings.Repeat("aB", 18):                             "used [redacted]",
		"used " + "sk-" + strings.Repeat("aB", 24):                              "used [redacted]",
		"/x?next=our%2Fown%2Bto%22ken&a=1":                                      "/x?next=[redacted]&a=1",
		"our%252Fown%252Bto%2522ken":                                            "[redacted]",
		"100% of %6Fur%2fown+to%22ken":                                          "100% of [redacted]",
		`"our/own+to\"ken"`:                                                     `"[redacted]"`,
		"opsc%5FABCDEFGHIJKLMNOPQRSTUVWXYZ":                                     "[redacted]",
		"/go?to=https%3A%2F%2Fa%3Ab%40host":                                     "/go?to=[redacted]",
		"a\n-----BEGIN EC PRIVATE KEY-----\nb\n-----END EC PRIVATE KEY-----\nc": "a\n[redacted]\nc",
		"used " + "hf_" + strings.Repeat("aB", 17):                              "used [redacted]",
		"eyJhbGciOiJub25lIn0" + ".eyJzdWIiOiJhIn0.c2ln ok":                      "[redacted] ok",
	} {
		assert.Equal(t, want, s.Text(text))
	}
}

func TestHarmlessTextStays(t *testing.T) {
	var s Scrubber
	for _, text := range []string{
		"PWD=/srv/app", "OLDPWD=/root", `"has_password":false`, "require_password=yes", `{"password": null}`, `password=""`, "DB_PASSWORD=${DB_PASSWORD}",
		"DB_PASSWORD_FILE=/run/secrets/db", "max_tokens: 512", "token_count=5", "bypass=1", "compass: north", "pass: 12", "--- PASS: TestX (0.01s)", "sort_key=name",
		"public_key=abc", "--password-stdin -u bob", "--password --verbose", "--max-tokens 5", "password=********",
		"cannot fetch an oauth token: unexpected status 401", "invalid token: expired", "wrong password: try again", "the bearer of news", "Bearer authentication failed",
		"send it as 'Authorization: Bearer <token>'", "open /data/token: permission denied", "token ci (operator) may not run actions",
		"registry.example:5000/app@sha256:abc", "https://registry.example:5000/app@sha256:abc", "http://[::1]:80/a@b", "git@example.org:lab/shop.git",
		"lab/secret:latest", "top-secret:7b", "task-scheduler-with-a-long-name", "sk-learn-model-for-classification", "hf_hub_download_with_retries", "50% done, caf%C3%A9",
		"if password == other", "https://example.org?email=a@b.org", "docker://alpine:latest@sha256:abcd", "a(password=null, user=x)", "has_password=true, user=bob",
		"PASSWORD=${DB_PASSWORD};", "curl x && docker run -u 1000:1000 img", "flag --token is required", "psql --no-password mydb", "PASS: test_login.sh",
		"test_reset_password: FAILED", "time_to_first_token: 120ms",
	} {
		assert.Equal(t, text, s.Text(text))
	}
}

func TestAKeyDecidesOnlyForWhatCouldBeASecret(t *testing.T) {
	var s Scrubber
	const harmless = `{"has_password":false,"PWD":"/srv/app","token":null,"secret":"","pass":12,"args":["--tail","5"]}`
	assert.Equal(t, harmless, string(s.JSON(harmless)))
	assert.JSONEq(t, `{"DB_PASS":"[redacted]","args":["--password","[redacted]"],"env":[{"name":"API_TOKEN","value":"[redacted]"}]}`,
		string(s.JSON(`{"DB_PASS":"x","args":["--password","x"],"env":[{"name":"API_TOKEN","value":"x"}]}`)))
	assert.NotContains(t, string(s.JSON(`{"value":"hunter2","a":1,"name":"API_TOKEN"}`)), "hunter2")
}

func FuzzRedactor(f *testing.F) {
	for _, forms := range secretForms {
		for _, form := range forms {
			f.Add(form, "")
		}
	}
	var s Scrubber
	const known = "correct-horse"
	s.Learn(known)
	f.Fuzz(func(t *testing.T, before, after string) {
		scrubbed := s.Text(before + known + after)
		require.NotContains(t, scrubbed, known)
		require.LessOrEqual(t, len(scrubbed), 4*len(before+known+after))
		require.True(t, utf8.ValidString(scrubbed) || !utf8.ValidString(before+known+after), "%q", scrubbed)
		if !strings.Contains(before+after, "hunter2x") {
			require.NotContains(t, s.Text("DB_PASSWORD=hunter2x\n"+before+after), "hunter2x")
		}
		if json.Valid([]byte(before)) {
			stored := s.JSON(before)
			require.True(t, json.Valid(stored), "%s", stored)
			require.True(t, json.Valid(s.JSON(string(stored))))
		}
	})
}

// BenchmarkText shows that no text costs more than its length.
func BenchmarkText(b *testing.B) {
	var s Scrubber
	for _, unit := range []string{"nightly dump ", "password:", "pwd=[", `pwd="`, "a://:", "%41", "curl ", "token: |\n", "--token -", "PWD=/ "} {
		text := strings.Repeat(unit, 1<<20/len(unit))
		b.Run(unit, func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				s.Text(text)
			}
		})
	}
}
