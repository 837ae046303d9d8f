"""Each language's words, in lower case and with no accents or spaces."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Language:
    """The words of one language. Each text is a list of words, parted by spaces.

    - `female`, `male` and `total` name the sexes, and `sex` may stand beside such a name.
    - `years`, `under`, `to`, `over` and `infant` make up the labels of ages, as in "5 to 9 years".
      Several words run together, so "andover" is "and over", and "on1st" is from "on 1st year".
    - `all` marks totals, and people whose age is not stated.
    - `headings` has, for each role of a column, the whole headings that give it. The role
      `dimension` is for any further division of the data, such as by cause of death.
    - `phrases` has, for each quantity or basis, a pattern that may stand anywhere in a heading or
      title. It is matched against plain words with one space between them, so that "mid ?year
      population" finds "Mid-year population". The meaning `other` is a quantity of no use,
      `central` a mean population, and `reached` an age that is reached during the year. Their order
      does not matter, but only a meaning that English has is searched for.
    """

    female: str
    male: str
    total: str
    sex: str
    years: str
    under: str
    to: str
    over: str
    infant: str
    all: str
    headings: dict[str, str]
    phrases: dict[str, str] = field(default_factory=dict)


LANGUAGES = {
    "English": Language(
        female="f female females women woman w girls",
        male="m male males men man boys",
        total="t b total both bothsexes all persons combined unisex malesandfemales menandwomen",
        sex="sex sexes gender",
        years="years year yrs yr old ofage aged age",
        under="under lessthan below lt",
        to="to",
        over="andover andolder andabove andmore andup orover orolder orabove ormore plus",
        infant="infant infants on1st in1st",
        all=(
            "total totals all allages sum notstated unknown unk ns agenotstated unknownage totalage"
        ),
        headings={
            "year": "year years yr time period calendaryear timeperiod yearcode refdate "
            "referenceperiod referencedate yearofdeath yearid year1",
            "last_year": "year2",
            "age": "age ages x agex agegroup agegroups agegrp agegrpstart ageyears ageinyears "
            "exactage singleyearages fiveyearagegroups tenyearagegroups ageinterval attainedage "
            "ageatdeath ageclass ageband agelastbirthday agename agegroupname",
            "width": "width n agegrpspan agewidth agespan ageint",
            "open": "openinterval",
            "sex": "sex gender sexname",
            "population": "locationname geography municipality county territory geopoliticalentity "
            "geopoliticalentityreporting referencearea refarea iso3 iso3code",
            "location_id": "locid locationid regioncode",
            "cohort": "cohort birthyear yearofbirth birthcohort",
            "quantity": "quantity measure variable indicator indicde statistic element function "
            "contents contentscode observations measurename",
            "unit": "unit units uom unitofmeasure",
            "value": "value values obsvalue rate rates mortality mortalityrate count number val",
            "deaths": "deaths death numberofdeaths deathcount deathcounts dxt ndeaths",
            "exposure": "exposure exposures exposuretorisk personyears ext centralexposure "
            "midyearpopulation populationatrisk atrisk initialexposure exposedtorisk",
            "mx": "mx nmx deathrate deathrates centraldeathrate centralmortalityrate mxt",
            "qx": "qx nqx q probdeath deathprobability probabilityofdeath probabilityofdying qxt",
            "lx": "lx survivors",
            "ax": "ax nax",
            "ex": "ex e0 lifeexpectancy lifexp expectationoflife",
            "dimension": "cause causes causeofdeath causename icd icd10 product variant scenario "
            "ethnicity race residence maritalstatus smoker smokerstatus education citizenship",
        },
        phrases={
            "other": r"\bm e\b|margin of|standard error|\b(lower|upper|confidence|variance)\b|"
            r"probabilit\w+ of surviv|surviv\w+ probabilit|years lived|probsurv",
            "qx": r"\bprobs\b|probabilit",
            "mx": r"\bdeath rates?\b|central \w+ rate",
            "ex": r"expec",
            "lx": r"survivors|left alive",
            "deaths": r"\bdeaths\b",
            "exposure": r"\bexposures?\b|exposed to risk",
            "central": r"(mean|average|mid ?year)( annual| resident)? population",
            "population": r"\bpopulation\b",
            "initial": r"\binitial (exposure|exposed)",
            "1 January": r"\b1(st)? (of )?jan|january 1\b|\bpopulation size\b",
            "31 December": r"\b31(st)? (of )?dec|december 31\b|end of (the )?year population",
            "reached": r"by year of birth|age (reached|attained) (in|during)|age (at|on) (the )?"
            r"(end of (the )?year|31 dec|december 31)",
        },
    ),
    "French": Language(
        female="femme femmes feminin filles",
        male="homme hommes masculin garcons",
        total="ensemble lesdeux deux",
        sex="sexe sexes",
        years="ans an age revolus",
        under="moinsde moinsd",
        to="a",
        over="etplus ouplus",
        infant="",
        all="ensemble tousages inconnu",
        headings={
            "year": "annee annees periode",
            "age": "agerevolu groupedage ageatteint",
            "sex": "sexe",
            "population": "pays departement territoire",
            "quantity": "indicateur",
            "value": "valeur",
            "deaths": "deces nombrededeces",
            "dimension": "causededeces",
        },
        phrases={
            "qx": r"quotients? de mortalite",
            "mx": r"taux de mortalite",
            "ex": r"esperance de vie",
            "lx": r"^survivante?s",
            "deaths": r"\bdeces\b",
            "central": r"population moyenne",
            "1 January": r"\b1 ?er janvier",
            "reached": r"age atteint|annee de naissance",
        },
    ),
    "German": Language(
        female="weiblich weibliches frauen",
        male="mannlich maennlich mannliches manner maenner",
        total="insgesamt gesamt zusammen mannerundfrauen",
        sex="geschlecht",
        years="jahren jahre jahr jahrige",
        under="unter",
        to="bis",
        over="undmehr undalter odermehr oderalter",
        infant="saugling",
        all="insgesamt zusammen gesamt unbekannt alterunbekannt",
        headings={
            "year": "jahr zeit",
            "age": "alter altersgruppe altersjahre vollendetesalter",
            "sex": "geschlecht",
            "population": "bundesland kanton gebiet",
            "value": "wert anzahl",
            "quantity": "merkmal",
            "deaths": "sterbefalle gestorbene todesfalle",
            "dimension": "todesursache",
        },
        phrases={
            "other": r"uberlebenswahrsch",
            "qx": r"wahrscheinlichkeit",
            "mx": r"sterbe(rate|ziffer)",
            "ex": r"lebenserwartung",
            "lx": r"^uberlebende",
            "deaths": r"sterbefalle|todesfalle|gestorbene",
            "central": r"(durchschnittliche|mittlere) \w*bevolkerung",
            "population": r"bevolkerung",
            "31 December": r"\b31 (12|dez)",
            "reached": r"geburtsjahrmethode|erreichtes alter",
        },
    ),
    "Spanish and Portuguese": Language(
        female="mujeres mujer femenino mulheres feminino",
        male="hombres hombre varones masculino homens",
        total="ambos hm",
        sex="sexo sexos",
        years="anos ano de",
        under="menos menores menor",
        to="a",
        over="ymas omas emais oumais",
        infant="",
        all="todaslasedades todas noconsta",
        headings={
            "year": "ano periodo",
            "age": "edad idade edadsimple grupoetario grupodeedad",
            "sex": "sexo",
            "population": "pais provincia provincias comunidadautonoma",
            "value": "valor",
            "quantity": "funciones indicador",
            "deaths": "defunciones obitos",
            "dimension": "causa",
        },
        phrases={
            "qx": r"riesgo de muerte|probabilidade? de m|quociente de mort",
            "mx": r"ta[sx]as? de mortalidad",
            "ex": r"esperan[zc]a de vida",
            "lx": r"^(supervivientes|sobreviventes)",
            "other": r"defunciones teoricas|estacionaria",
            "deaths": r"defunciones|obitos",
            "population": r"poblacion|populacao",
            "1 January": r"\b1 de (enero|janeiro)",
        },
    ),
    "Italian": Language(
        female="femmine donne",
        male="maschi uomini",
        total="totale maschiefemmine",
        sex="sesso",
        years="anni anno",
        under="menodi",
        to="",
        over="epiu eoltre",
        infant="",
        all="totale",
        headings={
            "year": "anno",
            "age": "eta classedieta",
            "sex": "sesso",
            "value": "valore",
            "population": "regione territorio paese",
            "location_id": "codregione codprovincia",
            "deaths": "decessi morti",
            "quantity": "funzionibiometriche",
        },
        phrases={
            "other": r"prospettiv|anni vissuti",
            "mx": r"tass[oi] di mortalita",
            "ex": r"speranza di vita",
            "lx": r"^sopravviventi",
            "deaths": r"decessi",
            "population": r"popolazione",
            "1 January": r"\b1 ?o? gennaio",
        },
    ),
    "Dutch": Language(
        female="vrouwen vrouw",
        male="mannen",
        total="totaal totaalmannenenvrouwen mannenenvrouwen",
        sex="geslacht",
        years="jaren jaar",
        under="jongerdan",
        to="tm",
        over="ofouder enouder",
        infant="",
        all="totaal totaalleeftijd",
        headings={
            "year": "jaar perioden",
            "age": "leeftijd leeftijdop31december",
            "sex": "geslacht",
            "population": "regios",
            "deaths": "overledenen sterfte",
            "value": "waarde",
        },
        phrases={
            "qx": r"sterftekans",
            "ex": r"levensverwachting",
            "lx": r"^levenden",
            "other": r"overledenen tafel",
            "deaths": r"overledenen",
            "central": r"gemiddelde bevolking",
            "population": r"bevolking",
            "1 January": r"\b1 januari",
            "reached": r"leeftijd op 31 december",
        },
    ),
    "Nordic": Language(
        female="kvinnor kvinner kvinder naiset konur",
        male="menn maend miehet karlar",
        total="totalt ialt beggekjonn badakonen yhteensa alls samtliga",
        sex="kon kjonn",
        years="ar ara vuotta v",
        under="alle",
        to="til till",
        over="ogover ogderover ellereldre ellermer ochaldre ogeldri",
        infant="a1ari",
        all="totalt ialt alderialt yhteensa alls samtliga",
        headings={
            "year": "ar tid vuosi",
            "age": "alder ika aldur",
            "sex": "kon kjonn sukupuoli kyn",
            "population": "omrade alue kommun kommune",
            "quantity": "tabellinnehall statistikkvariabel tiedot",
            "value": "indhold",
            "deaths": "doda dode kuolleet danir",
            "dimension": "dodsorsak dodsarsak",
        },
        phrases={
            "qx": r"dodsrisk|dodssan+synl|kuolemanvaara",
            "mx": r"dodstal",
            "ex": r"livslangd|levealder|levetid",
            "deaths": r"\bdod[ae]\b|kuolleet|danir",
            "central": r"medelfolkmangd|middelfolke|keskivakiluku",
            "population": r"folkmangd|folketal|befolkning|vaesto|mannfjoldi",
            "1 January": r"\b1 januar",
            "reached": r"efter fodelsear|alder vid arets slut",
        },
    ),
    "Polish and Czech": Language(
        female="kobiety zeny",
        male="mezczyzni muzi",
        total="ogolem celkem",
        sex="plec pohlavi",
        years="lata lat let roku rok",
        under="ponizej",
        to="",
        over="iwiecej avice",
        infant="",
        all="ogolem celkem",
        headings={
            "year": "rok",
            "age": "wiek vek",
            "sex": "plec pohlavi",
            "deaths": "zgony zemreli",
        },
        phrases={
            "qx": r"prawdopodobienstwo zgonu|pravdepodobnost umrti",
            "population": r"ludnosc|obyvatel",
        },
    ),
}
