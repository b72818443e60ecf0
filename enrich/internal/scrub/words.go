package scrub

import "strings"

// The tables that say what a name means. Letter case and separators do not count.

// secretEndings end the name of a secret, however its words are separated.
var secretEndings = strings.Fields(`
	password passwords passwd passphrase passcode secret secrets token cookie cookies credential credentials
	passwort kennwort contraseña motdepasse wachtwoord senha пароль 密码 密碼 パスワード 비밀번호
	apikey apikeys privatekey privatekeys privkey secretkey accesskey signingkey encryptionkey decryptionkey masterkey licensekey licencekey
	sharedkey hmackey clientkey accountkey subscriptionkey appkey applicationkey authkey servicekey servicerolekey adminkey functionkey
	functionskey ingestkey ingestionkey writekey integrationkey aeskey jwtkey webhookkey recoverykey activationkey productkey streamkey
	unsealkey unsealkeys rootkey tlskey sslkey sessionkey secretkeybase keymaterial keyhash sharedaccesssignature
	cardnumber ccnumber creditcard pincode accesscode devicecode recoverycode recoverycodes backupcode backupcodes authcode
	authorizationcode verificationcode securitycode resetcode mfacode otpcode totpcode 2facode codeverifier clientassertion
	samlresponse samlassertion dockerconfigjson dockercfg seedphrase recoveryphrase mnemonic securityanswer secretanswer`)

// shortEndings end the name of a secret too, unless its last word is one of endsByChance.
var (
	shortEndings = strings.Fields("pass pwd psk pswd")
	endsByChance = set("bypass compass encompass overpass underpass surpass trespass multipass lastpass askpass sshpass keepass oldpwd")
)

// secretWords name a secret only as a whole last word: "db_pw" but not "laptop".
var secretWords = set("pw pin otp totp hotp jwt cvv cvc cvv2 bearer creds")

// secretNames name a secret only as the whole name.
var secretNames = set("pan")

// passwordWords are in the names of secrets that people choose, which can look like any word.
var passwordWords = strings.Fields("pass pwd pswd psk kennwort contraseña wachtwoord senha пароль 密码 密碼 パスワード 비밀번호")

// sessionEndings end the name of a session's id, and sessionNames are such names.
var (
	sessionEndings = strings.Fields("sessionid sessionids sessid sessionuuid")
	sessionNames   = set("sid connect.sid")
)

// schemeNames can have a secret, or a word such as "saml" that says how somebody signed in.
var schemeNames = set("auth _auth authorization proxy_authorization http_authorization basic_auth x_auth session")

// qualifiers may follow the name of a secret without changing what it is.
var qualifiers = set(`value values hash hashed hashes digest string str text binary bytes data b64 base64 hex pem plain plaintext raw
	encrypted enc header old new current previous confirm confirmation repeat again verify retype sha256 sha1 md5 bcrypt salt
	prod production dev development stage staging test live local backup primary secondary default`)

// gluedQualifiers do so with no separator, as in PASSWORDHASH.
var gluedQualifiers = strings.Fields("hash value confirm confirmation repeat again verify new old")

// harmless are names that end like a secret and are not one.
var harmless = set(`next_token page_token next_page_token pagination_token continuation_token sync_token next_continuation_token
	client_request_token idempotency_token image_pull_secrets boarding_pass first_pass second_pass render_pass`)

// negations start the name of a setting or a measure, as in --no-password, NOPASSWD and max_token.
var negations = strings.Fields("nopass notoken nocookie nocred withoutpass askpass maxtoken")

// evidenceWords end a name that tells about a secret, and so stays inside an object of secrets too.
var evidenceWords = set(`id ids uid uuid name names title label labels tags description display type types kind class category arn urn ref
	reference method methods mechanism provider issuer iss audience aud subject sub principal owner user username login email account tenant org
	organization project team group groups role roles scope scopes permission permissions action actions resource resources decision
	result outcome reason status state stage stages policy policies rule rules level mode format algorithm alg version versions
	expiration expires expiry expired exp iat nbf at on time date timestamp created updated modified used issued until since by from
	ttl age days hours minutes seconds duration interval timeout length size count limit attempts strength score history
	prefix suffix last4 fingerprint thumbprint ip address agent device browser os platform country city location region zone environment env
	namespace service host hostname domain port path file filename url uri endpoint source target origin error
	ips cidr cidrs addresses origins domains hosts urls uris paths endpoints referrers models projects regions environments services
	users teams restrictions limits quota`)

// plainKeys come before "key" in the name of something that is no secret. Any other key is one if it looks like one.
var plainKeys = set(`partition sort range hash primary secondary foreign composite unique natural business surrogate row column field map index
	cache object s3 file blob storage bucket idempotency dedup deduplication correlation routing message shard lookup lock trace request event
	public pub publishable site host ssh gpg pgp kms project issue space entity item resource group role permission plan template
	parameter param property attribute header option variable env flag feature tag label meta translation config setting user account tenant customer org team external`)

// numberWords are in the name of a number that counts or identifies, and so is no card.
var numberWords = set(`order invoice tracking serial ticket case transaction txn trace span sheet row record sequence seq offset position
	cursor size bytes count total amount balance timestamp time ts epoch nanos micros ns us duration nonce seed version revision
	ref reference imei iccid ean gtin sku barcode snowflake inode checksum hash build job run task message msg id ids uid request`)

// cardWords are in the name of a field that can hold a card's number.
var cardWords = set("card cc pan payment credit debit visa mastercard amex")

// personalEndings end the name of a field that holds a person's name. Things have labelEndings too.
var (
	personalEndings = strings.Fields("firstname lastname givenname familyname middlename surname realname legalname maidenname preferredname cardholdername")
	labelEndings    = strings.Fields("displayname fullname nickname")
)

// personTypes and thingTypes are the types of resources, and the names of objects, that do and do not stand for a person.
var (
	personTypes = set(`user person people member actor author owner customer contact employee profile invitee inviter recipient sender
		assignee requester approver reviewer admin patient student account_holder created_by updated_by users members committer pusher`)
	thingTypes = set(`repository repositories repo repos package packages module image artifact project projects group groups team teams
		organization organizations org company workspace channel channels app apps application applications instance client
		service service_principal service_account bot integration role roles policy policies rule permission plan product sku license
		device zone network bucket folder file document dataset table database cluster job workflow pipeline branch template
		policy_entity authenticator`)
)

// pairLabels and pairValues end the names of the two sides of {"type": "password", "value": …}.
var (
	pairLabels = set("type kind name key k field header param parameter property prop attribute attr path label id setting column col option variable var")
	pairValues = set("value values val v data content old new before after from to previous current")
	// pairValueNames are the same, as whole names.
	pairValueNames = set("string from_string to_string string_data value_string plaintext")
)

// secretFlags, if true, say that the value beside them is a secret. So does a type that is one of secretTypes.
var (
	secretFlags = set("secret sensitive masked secure secured encrypted protected concealed confidential")
	secretTypes = set("secure_string secret_text secret_string sensitive encrypted concealed masked")
)

// settingTypes end the type of a resource whose name says what its value is.
var settingTypes = set("setting settings variable variables var env parameter param config configuration option property preference field entry")

// companions are names that are those of secrets beside another: in a JSON Web Key, and in Vault's logins and first keys.
var companions = map[string]map[string]bool{
	"kty": set("d p q dp dq qi k"), "roleid": set("secret_id"), "secretidaccessor": set("secret_id"), "roottoken": set("keys keys_base64"),
}

// secretMounts start the path of something whose data is all secret.
var secretMounts = strings.Fields("secret/ secrets/ kv/ cubbyhole/")

// contentNames hold the secret itself, in an event about one.
var contentNames = set("key keys code raw payload body text material")

// settingWords are values that say how something is set or how it went, and are no secret under any name.
var settingWords = set(`true false yes no on off enabled disabled required optional none null nil undefined empty unset set present absent missing
	allow allowed deny denied granted expired invalid valid revoked changed unchanged updated rotated redacted filtered hidden`)

// choiceWords are the same under any name but a password's: levels of access, and ways to get a code.
var choiceWords = set("read write readonly readwrite inherit sms email voice push app totp enrolled unenrolled pending verified active inactive")

// failingVerbs stand before the name of a secret in an error, as in "reading password: no terminal".
var failingVerbs = set("read reading parse parsing decode decoding validate validating hashing load loading fetch fetching")

// proseWords follow a colon in a sentence, as in "password: too short".
var proseWords = set(`not ok success successful succeeded failed failure error change update reset created create deleted delete rotate issued read write
	list incorrect wrong too must cannot can could should does did has is was unknown accepted rejected the a an mismatch attempt attempts
	authentication verification validation minimum maximum at please user account password chauthtok`)
