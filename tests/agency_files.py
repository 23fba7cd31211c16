"""Small files in each agency's layout. Every figure is invented."""

import csv
import io
import zipfile

AIDSINFO_NAME = "People living with HIV_HIV Prevalence - Young people (15-24)_Population_ Young males (15-24).csv"
DHS_HEADER = (
    "ISO3,Indicator,Value,CountryName,SurveyYear,IndicatorType,CharacteristicCategory,CharacteristicLabel,"
    "ByVariableLabel,SurveyYearLabel,SurveyType,DenominatorWeighted,DenominatorUnweighted,CILow,CIHigh\n"
)
GAM_HEADER = "Indicator,Unit,Subgroup,Area,Area ID,Time Period,Source,Data value,Formatted,Data_Denominator,Footnote\n"
STEVENS_COLUMNS = (
    "method,kp,area_name,age_group,year,count_lower,count_estimate,count_upper,prop_lower,prop_estimate,prop_upper,"
    "denominator,ref,duplicate_of,study_idx\n"
)
NAOMI_HEADER = (
    "indicator,survey_id,survey_mid_calendar_quarter,area_id,area_name,res_type,sex,age_group,n_observations,"
    "n_eff_kish,estimate,std_error,ci_lower,ci_upper\n"
)

FILES = {
    AIDSINFO_NAME: """\
Country,2000,2000_lower, 2000_upper, 2000_Footnote, 2001,2001_lower, 2001_upper, 2001_Footnote, 2002,2002_lower, 2002_upper, 2002_Footnote
Niger,<0.1 ,<0.1 , <0.1,,... ,... , ...,,... ,... , ...,
Senegal,<0.1 ,<0.1 , 0.2,"A note, with a comma.",0.3 ,<0.1 , 0.6,,1.0 ,1.0 , 1.0,
Global,0.4 ,0.2 , 0.5,,0.4 ,0.2 , 0.5,,0.4 ,0.2 , 0.5,
""",  # noqa: E501
    "cascade-women.csv": """\
,2017,2017_lower, 2017_upper, 2017,2017_lower, 2017_upper
Country,Percent of people living with HIV who know their status,Percent of people living with HIV who know their status_lower, Percent of people living with HIV who know their status_upper, Coverage of people living with HIV receiving ART,Coverage of people living with HIV receiving ART_lower, Coverage of people living with HIV receiving ART_upper
Senegal,>95 ,86 , >95,70 ,61 , >95
""",  # noqa: E501
    "estimates-2019.csv": """\
HIV estimates with uncertainty bounds,,,,,,,
Source: UNAIDS 2019 estimates,,,,,,,
,,,Adult (15-49) incidence rate (per 100),Adult (15-49) incidence rate (per 100) - LOW ESTIMATE,Adult (15-49) incidence rate (per 100) - HIGH ESTIMATE,Number of peple all ages receiving ART,Mothers Needing Antiretrovirals
2010,SEN,\xa0\xa0Senegal,0.04,0.03,0.06,12 300,900
2010,MLI,\xa0\xa0Mali,0.14,0.1,0.2,25 000,<500
""",  # noqa: E501
    "estimates-2024.csv": """\
Source: UNAIDS 2024 estimates,,,,,,,,
,,,,,,,,
,,,Adults (15-49) incidence (per 1000 uninfected population),,,Estimated women (15+) living with HIV,,
,,,Estimate,Low,High,Estimate,Low,High,
2020,SEN,Senegal,0.35,0.2,0.5,1.2 m,1000 000,1.4 m
2020,CIV,Cote dIvoire,...,...,...,<500,<200,<500
""",
    "gam.csv": GAM_HEADER
    + """\
HIV prevalence among sex workers,Percent,Total,Senegal,SEN,2019,UNAIDS_GAM_,5.8,,1200,Source: IBBS 2019
HIV prevalence among sex workers,Percent,Total,Senegal,SEN,2020,UNAIDS_GAM_,5.8,,1200,Source: IBBS 2019
HIV prevalence among sex workers,Percent,Total,Thiès,SEN007,2019,UNAIDS_TGF_Data_,9.1,,200,
HIV prevalence among sex workers,Percent,Total,Senegal,SEN,2021,UNAIDS_GAM_,6.2,,90000,Source: Goals model
HIV prevalence among men who have sex with men,Percent,< 25,Senegal,SEN,2017,UNAIDS_GAM_,19.5,,0,
Syphilis prevalence among sex workers,Percent,Total,Senegal,SEN,2019,UNAIDS_GAM_,3.3,,1200,
HIV prevalence among sex workers,Percent,Total,Chad,TCD,2019,UNAIDS_GAM_,12.5,,800,
""",
    "dhs.csv": DHS_HEADER
    + """\
SEN,HIV prevalence among women,8.0,Senegal,2008,I,Total 15-49,Total 15-49,,2008-09,DHS,3900,4000,6.8,9.2
SEN,Number of women interviewed and tested,3900,Senegal,2008,D,Total 15-49,Total 15-49,,2008-09,DHS,,4000,,
SEN,HIV prevalence among men,4.1,Senegal,2008,I,Total 15-49,Total 15-49,,2008-09,DHS,3100,3000,3.2,5
SEN,HIV prevalence among general population,6.3,Senegal,2008,I,Total 15-49,Total 15-49,,2008-09,DHS,7000,7000,5.5,7.1
SEN,HIV prevalence among young women aged 15-24,3.5,Senegal,2008,I,Total,Total,,2008-09,DHS,1500,1600,2.4,4.6
SEN,Circumcised men HIV positive,3.9,Senegal,2008,I,Total 15-49,Total 15-49,,2008-09,DHS,2000,2100,,
SEN,HIV prevalence among women,11.2,Senegal,2008,I,Region,..Kolda,,2008-09,DHS,300,400,,
""",
    "who.csv": """\
IndicatorCode,Indicator,SpatialDimValueCode,Location,Period type,Period,Value
HIV_1,Estimated number of people (all ages) living with HIV,SEN,Senegal,Year,2015,43 000 [36 000 - 52 000]
HIV_1,Estimated number of people (all ages) living with HIV,SEN,Senegal,Year,1985,<100 [<100 - <200]
HIV_1,Estimated number of people (all ages) living with HIV,MLI,Mali,Year,2015,No data
""",
    "who-crosstab.csv": """\
"","Prevalence of HIV among adults aged 15 to 49 (%)","Prevalence of HIV among adults aged 15 to 49 (%)"
"Country"," 2016"," 2010"
"Senegal","0.6 [0.5–0.8]","&lt;0.1 [&lt;0.1–0.2]"
"Swaziland","26.1 [24.0–28.3]","No data"
""",
    "naomi.csv": NAOMI_HEADER
    + """\
prevalence,SEN2016PHIA,CY2016Q1,SEN,Senegal,all,both,Y015_049,4000,2500,0.1,0.006,0.089,0.112
prevalence,SEN2016PHIA,CY2016Q1,SEN,Senegal,all,female,Y015_024,900,600.5,0.051,0.009,0.035,0.07
prevalence,SEN2016PHIA,CY2016Q1,SEN,Senegal,all,female,Y025_049,1300,800,0.18,0.014,0.154,0.209
prevalence,SEN2016PHIA,CY2016Q1,SEN,Senegal,all,female,Y015_049,2200,1400,0.127,0.009,0.11,0.146
prevalence,SEN2016PHIA,CY2016Q1,SEN,Senegal,all,male,Y015_049,1800,1100,0.07,0.008,0.056,0.087
prevalence,SEN2016PHIA,CY2016Q1,SEN_2_1,Dakar,all,male,Y015_049,300,200,0.09,0.02,0.056,0.137
recent_infected,SEN2016PHIA,CY2016Q1,SEN,Senegal,all,both,Y015_049,400,250,0.01,0.006,0.003,0.03
""",
    "naomi-2020.csv": """\
indicator,survey_id,survey_mid_calendar_quarter,area_id,restype,sex,age_group,n_obs,est,se,ci_l,ci_u
artcov,SEN2015DHS,CY2015Q4,SEN,all,both,15-49,400,0.5012,0.05,0.403,0.599
vls,SEN2015DHS,CY2015Q4,SEN,all,male,00-14,12,0,0,,
""",
    "kp.csv": f"iso3,indicator,{STEVENS_COLUMNS}"
    + """\
SEN,prevalence,lab,FSW,Dakar,NA,2012,NA,NA,NA,NA,0.123,NA,300,A survey,NA,1
SEN,prevalence,lab,FSW,Kolda,NA,2012,NA,NA,NA,0.27,0.12,0.218,49,A survey,NA,1
SEN,prevalence,lab,MSM,Senegal,Y015_999,2016,NA,NA,NA,NA,0.205,NA,700,Another,NA,2
SEN,prevalence,lab,MSM,Mbour,Y015_999,2016,NA,NA,NA,NA,0.311,NA,100,Another,NA,2
SEN,art,VLS,TGW,=1+1,NA,2018,NA,NA,NA,NA,0.42,NA,31,=HYPERLINK(A1),NA,3
SEN,art,self-report,FSW,@Thies,NA,2018,NA,NA,NA,NA,0.55,NA,40,=HYPERLINK(A1),NA,3
""",
    "kp-size.csv": f"iso3,{STEVENS_COLUMNS}"
    + """\
SEN,Multiplier,FSW,Dakar,NA,2012,3000,4100,5500,NA,0.0052,NA,790000,A survey,NA,1
SEN,SS-PSE,MSM,Senegal,NA,2016,NA,21000,NA,NA,NA,NA,NA,Another,NA,2
""",
    "who-hdx.csv": """\
GHO (CODE),GHO (DISPLAY),YEAR (DISPLAY),COUNTRY (CODE),DIMENSION (NAME),Numeric,Value,Low,High
#indicator+code,#indicator+name,#date+year,#country+code,#dimension+name,#value+num,#value,#value+low,#value+high
HIV_1,Estimated number of people (all ages) living with HIV,2014,SEN,,42000,42 000 [35 000 - 51 000],35000,51000
HIV_1,Estimated number of people (all ages) living with HIV,2014,SEN,Female,24000,,20000,29000
""",
    "naomi-art.csv": """\
area_id,area_name,sex,age_group,calendar_quarter,art_current,art_current_adjusted,vl_tested_12mos,vl_suppressed_12mos
SEN_2_1,Dakar,both,Y015_999,CY2015Q4,1500,1200,600,500
SEN_2_2,Thies,both,Y015_999,CY2015Q4,3400,,400,300
SEN_2_1,Dakar,both,Y015_999,CY2016Q2,1700,1400,,
""",
    "naomi-anc.csv": """\
area_id,area_name,age_group,year,anc_clients,anc_known_pos,anc_already_art,anc_tested,anc_tested_pos,anc_known_neg
SEN_2_1,Dakar,Y015_049,2018,5200,40,30,4000,60,460
SEN_2_2,Thies,Y015_049,2018,5900,60,50,5000,40,440
""",
    "phia-art.csv": """\
Year,Region,Gender,AgeBin,Count,NationalARTPrevalence,lb,ub
2016,National,0,"[15,25)",200,0.5,0.43,0.57
2016,Dakar,0,"[15,25)",50,0.6,0.46,0.74
""",
    "phia-incidence.csv": """\
Gender,Startage,Endage,Year,Incidence,lb,ub
0,15,49,2016,0.3,0,0.79
1,15,49,2016,1.25,0.76,1.74
2,15,100,2016,0.81,0.5,1.12
""",
    "phia-wide.csv": """\
year,age,males percent annual incidence,males percent annual incidence lower,males percent annual incidence upper,total_percent_annual_incidence
2015,15-24,0.06,0.01,0.11,0.22
""",  # noqa: E501
    "phia-prevalence.csv": """\
Year,Gender,AgeBin,start age,Count,NationalPrevalence,lb,ub
2013,0,[15:20),15,600,0.02,0.009,0.031
2013,0,[20:25),20,400,0.07,0.045,0.095
2013,0,[25:30),25,300,0.151,0.11,0.192
""",
}

SURVEILLANCE = """\
=====
"ANC-SS DATA for:","A projection"
=====
Urban
=====
"Active(Y/N)",,2000.0,2001.0,2002.0
     Y,"Pikine (%)  (% HIV+)",1.7,,2.3
,"       Sample size",400,,500
     N,"Closed  (% HIV+)",9.0,,
,"       Sample size",100,,
     Y,"Pseudo site  (% HIV+)",5.0,,
,"       Sample size",100,,
-----
"ANC-SS DATA (PREV & NUMBER SEPARATE) for:","A projection"
Urban (%HIV+)
"Active(Y/N)",,2000.0,2001.0,2002.0
     Y,"Pikine (%)",1.7,,2.3
"ANC-RT CENSUS DATA for:","A projection"
"",,2000.0,2001.0,2002.0
Urban
,"% HIV",,,2.15
,"       N",,,9000
Rural
"No ANC-RT data was provided."
"SURVEY DATA for:","A projection"
Rural
,2001,2009
"% HIV",1.4,-1.0
"Std error",0.3,1.0
"Active?","Yes","No"
"""


def people(sex, age, year):
    """The projection's population. Sex 0 is men. A tenth of it has HIV, and the rest follows likewise."""
    return 1000 * (1 + sex) + 10 * age + 100 * (year - 2000)


def survey_block(*surveys, broad_bands=False):
    """Each survey maps a sex and an age to its per cent, the two ends and the size. The rest are empty."""
    ages = ["2-4", *(f"{age}-{age + 4}" for age in range(5, 80, 5)), "80+"]
    ages += ["0-14", "15-49", "50+"] * broad_bands
    return [
        ["80+" if index > 16 else age, -9999, *survey.get((sex, age), [-9999] * 4)]
        for survey in surveys
        for sex in ("both", "men", "women")
        for index, age in enumerate(ages)
    ]


def tagged(blocks):
    """A row that starts with text has that as its note."""
    writer = csv.writer(text := io.StringIO())
    for tag, rows in blocks.items():
        noted = [row if len(row) > 1 and isinstance(row[0], str) and "Name" not in tag else ["", *row] for row in rows]
        lines = [["", "" if index else "<Value>", *row, ""] for index, row in enumerate(noted)]
        writer.writerows([[f"<{tag}>"], [], *lines, ["<End>"]])
    return text.getvalue()


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, "\ufeff" + data if isinstance(data, str) else data)
    return content.getvalue()


def projection_tables(years=range(2000, 2004), **replaced):
    """From 2000 to 2003, and saved in 2003. A block that is replaced by None is left out."""
    ages = range(81)

    def by_sex(share):
        return [[share * people(sex, age, year) for year in years] for sex in (0, 1) for age in ages]

    def by_age(share):
        sexes = [(0, 1), (0,), (1,)]
        return [[share * sum(people(s, age, year) for s in sex) for year in years] for age in ages for sex in sexes]

    def lately(*values):
        return [0] * (len(years) - len(values)) + list(values)

    teenagers = {("men", "15-19"): [1.1, 0.6, 1.9, 80100], ("women", "15-19"): [2.4, 1.6, 3.5, 90000]}
    blocks = {
        "FirstYear MV2": [[years[0]]],
        "FinalYear MV2": [[years[-1]]],
        "ValidDate MV": [[37700.5]],
        "BigPop MV3": [list(years), *by_sex(1)],
        "HIVBySingleAge MV2": by_sex(0.1),
        "AidsDeathsByAge MV2": by_sex(0.004),
        "NewInfectionsBySingleAge MV": by_age(0.009),
        "OnARTBySingleAge MV": by_age(0.02),
        "HAARTBySex MV": [lately(), lately(1500, 25, 2000), lately(2600, 30, 4000)],
        "HAARTBySexPerNum MV": [lately(), lately(1, 0), lately(1, 0)],
        "KeyPops MV": [[9000, 7000, 0, 0], [12.5, 0, 4.5, 0], [0, 40, 0, 0], [0, 0, 0, 35]],
        "KeyPopsYear MV": [[2002]],
        "PrevSurveyData MV3": survey_block(teenagers),
        "PrevSurveyUsed MV": [[1, 0]],
        "PrevSurveyYear MV": [[2002, 1990]],
    } | replaced
    return tagged({tag: rows for tag, rows in blocks.items() if rows is not None})


def pjnz(area="0", others=None, country=686, **replaced):
    """A projection of Senegal, with any `others` of its files."""
    about = f"<Projection Parameters>\n,Country Code\n,,,{country}\n"
    about += f"<Projection Parameters - Subnational Region Name2>\n,,,{area}"
    return zipped({"a.PJN": about, "a.DP": projection_tables(**replaced), "a_surv.csv": SURVEILLANCE} | (others or {}))


def wpp(what, years=(1975, 2000, 2025), scale=1):
    """The UN's table of Senegal and of a region, in thousands or in births to 1,000 women."""
    columns = {"population": "PopMale,PopFemale", "fertility": "ASFR"}[what]
    lines = [f"LocID,Location,Variant,Time,MidPeriod,AgeGrp,AgeGrpStart,AgeGrpSpan,{columns}"]
    for place in "686,Senegal,Medium", "686,Senegal,High", "954,Micronesia,Medium":
        for year in years:
            for age in range(0, 105, 5) if what == "population" else range(10, 55, 5):
                cells = f"{scale * (300 - 2 * age + year - 2000)},{scale * (310 - 2 * age)}"
                ages = f"{age}-{age + 4},{age},5" if age < 100 else "100+,100,-1"
                lines.append(f"{place},{year},{year}.5,{ages},{cells if what == 'population' else 250 - 4 * age}")
    return "\n".join(lines)
